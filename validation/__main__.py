from benchmarks.harness import main

main("validation", "validation.md")
