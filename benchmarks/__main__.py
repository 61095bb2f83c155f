from benchmarks.harness import main

main("benchmarks", "performance.md", "studies.md")
