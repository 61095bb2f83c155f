"""report.html in a real browser, with names that try to be markup, mathematics and formulas."""

import html
import json
import os
import re
import subprocess

import pandas as pd

NAMES = ["=1+1", "<img src=x>", r"$\frac{a$", 'the "best"', "a/b; c", "-log(x)"]
READ_THE_PAGE = """<script>
addEventListener("load", () => {
  const table = [...document.querySelectorAll("table")].find(t => t.textContent.includes("h2_low"));
  const headings = [...table.tHead.rows[0].cells];
  const names = () => [...table.tBodies[0].rows].map(row => row.cells[0].textContent);
  const click = name => (headings.find(h => h.textContent === name).click(), names());
  const seen = {
    first: names(), rising: click("h2"), falling: click("h2"),
    widths: [...document.images].map(image => image.naturalWidth),
    sources: [...document.querySelectorAll("[src], link")].map(e => (e.src || e.href).slice(0, 5)),
    lost: [...document.links].filter(link => !document.querySelector(link.hash)).length,
    overflow: document.documentElement.scrollWidth - innerWidth,
    text: document.body.innerText,
  };
  document.body.innerHTML = "<pre></pre>";
  document.body.firstChild.textContent = JSON.stringify(seen);
});
</script>"""


def browse(chromium, page, profile):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1000,800 --dump-dom"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    command = [chromium, *flags.split(), f"--user-data-dir={profile}", page.as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    return json.loads(html.unescape(re.search("<pre>(.*)</pre>", done.stdout, re.S)[1]))


def test_the_page_is_offline_sortable_and_keeps_names_as_text(study, program):
    chromium = program("chromium")
    study.write("pheno.tsv", study.ids.join(study.traits.set_axis(NAMES, axis=1)))
    study.make(
        analyses=["heritability", "sets", "lmm_sets", "multilocus"],
        outdir="my résults $HOME",
        phenotypes={"positions": study.write("places", "".join(f"{n}\t1\t9\n" for n in NAMES))},
        sets={"file": study.write("sets", "@SUM(A1)\trs1\n@SUM(A1)\trs2\n$x^$\trs300\n")},
        lmm_sets={"null_statistics": 50},
    )
    results = study.table("heritability/results.tsv")
    assert results["phenotype"].tolist() == NAMES
    for path in study.out.glob("[!wb]*/*.tsv"):
        cells = pd.read_csv(path, sep="\t").select_dtypes(exclude="number").astype(str)
        assert not cells.stack().str.match("[=@]|-log").any(), path

    page = study.folder / "page.html"
    page.write_text((study.out / "report.html").read_text() + READ_THE_PAGE)
    seen = browse(chromium, page, study.folder / "profile")
    by_name = results.set_index("phenotype")
    assert seen["first"] == by_name.sort_values("p").index.tolist()
    assert by_name["h2"][seen["rising"]].is_monotonic_increasing
    assert by_name["h2"][seen["falling"]].is_monotonic_decreasing
    assert len(seen["widths"]) == 14 and min(seen["widths"]) > 500
    assert set(seen["sources"]) == {"data:"} and seen["lost"] == 0 and seen["overflow"] <= 0
    for words in ("120 samples", "How far classic SKAT is off", "@SUM(A1)", "Schweiger R"):
        assert words in seen["text"]
