"""report.html in a real browser, with names that try to be markup, mathematics and formulas."""

import html
import json
import os
import re
import subprocess
from math import nan

import pandas as pd

from rlskat.report.cells import number

NAMES = ["=1+1", "<img src=x>", r"$\frac{a$", 'the "best"', "</script>; c", "-log(x)"]
READ_THE_PAGE = """<script>
addEventListener("load", () => {
  const boxes = [...document.querySelectorAll(".table")];
  const having = name => boxes.find(box => box.querySelector("thead").textContent.includes(name));
  const column = (box, j) => [...box.querySelector("tbody").rows].map(r => r.cells[j].textContent);
  const click = (box, name, j) => {
    const named = heading => heading.lastChild.textContent.toLowerCase() === name;
    [...box.querySelectorAll("th")].find(named).click();
    return column(box, j);
  };
  const search = (box, words, j) => {
    box.querySelector("input").value = words;
    box.querySelector("input").dispatchEvent(new Event("input"));
    return column(box, j);
  };
  const traits = having("h2_low"), snps = having("p_linear");
  const seen = {
    text: document.body.innerText,
    overflow: document.documentElement.scrollWidth - innerWidth,
    first: column(traits, 0), rising: click(traits, "h2", 0), falling: click(traits, "h2", 0),
    best: search(traits, "BEST", 0), nothing: search(traits, "zz", 0),
    snp: search(snps, "rs5", 1), both: search(snps, "rs599 img", 1),
    counted: snps.querySelector("output").textContent,
    all: search(snps, "", 1), weakest: (click(snps, "p_robust", 1), click(snps, "p_robust", 1)),
    lowest: click(snps, "effect", 1),
    last: (click(snps, "position", 1), click(snps, "position", 1)),
    headings: [...document.querySelectorAll("th button")].map(button => button.textContent),
    widths: [...document.images].map(image => image.naturalWidth),
    sources: [...document.querySelectorAll("[src], link")].map(e => (e.src || e.href).slice(0, 5)),
    lost: [...document.links].filter(link => !document.querySelector(link.hash)).length,
    references: document.querySelectorAll("ol li").length,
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


def test_the_page_is_offline_sortable_searchable_and_keeps_names_as_text(study, program):
    chromium = program("chromium")
    study.write("pheno.tsv", study.ids.join(study.traits.set_axis(NAMES, axis=1)))
    study.make(
        analyses=["heritability", "sets", "lmm_sets", "scan", "multilocus"],
        outdir="my résults $HOME",
        phenotypes={"positions": study.write("places", "".join(f"{n}\t1\t9\n" for n in NAMES))},
        sets={"file": study.write("sets", "@SUM(A1)\trs1\n@SUM(A1)\trs2\n$x^$\trs300\n")},
        lmm_sets={"null_statistics": 50},
        scan={"phenotypes": NAMES[1:3]},
        multilocus={"permutations": 3},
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
    assert len(seen["widths"]) == 15 and min(seen["widths"]) > 500
    assert set(seen["sources"]) == {"data:"} and seen["lost"] == 0 and seen["overflow"] <= 0
    for words in ("120 samples", "How far classic SKAT is off", "@SUM(A1)", "Schweiger R"):
        assert words in seen["text"]

    assert seen["best"] == ['the "best"'] and not seen["nothing"]
    assert not [text for text in seen["headings"] if re.fullmatch(r"[a-z_\d]+", text)]
    assert seen["snp"][:2] == ["rs5", "rs5"] and len(seen["snp"]) == 50
    assert all(name.startswith("rs5") for name in seen["snp"])
    assert (seen["both"], seen["counted"]) == (["rs599"], "1 of 1 matching rows shown")
    scan = study.table("scan/results.tsv").set_index("snp")
    assert seen["all"] == scan.sort_values("p_robust", kind="stable").index[:50].tolist()
    assert seen["lowest"][0] == scan["effect"].idxmin()
    assert scan["position"][seen["last"][0]].max() == scan["position"].max()
    assert scan["p_robust"][seen["weakest"][0]].max() > 0.995

    lead, _, rest = seen["text"].partition("How far to trust it")
    assert "It has 6 phenotypes, with n = 80 to 120, median 120." in lead
    assert f"Heritability: {(results['fdr_robust'] < 0.05).sum()} of 6 phenotypes" in lead
    cited = re.findall(r"\d+", " ".join(re.findall(r" \[[\d, ]+\]", rest.rpartition("Methods")[2])))
    assert list(dict.fromkeys(map(int, cited))) == list(range(1, seen["references"] + 1))


def test_the_report_says_when_most_intervals_are_empty_of_information(study):
    study.traits.iloc[12:, :4] = None
    study.save()
    results = study.make("report.html").table("heritability/results.tsv")
    assert (results["h2_high"] - results["h2_low"] == 1).sum() == 3
    page = (study.out / "report.html").read_text()
    lead = page.partition('id="heritability"')[0]
    assert lead.count("3 of 5 heritability intervals are [0, 1]") == 1 and "wide" not in lead


def test_numbers_are_short_and_keep_their_depth():
    assert [number(x) for x in (1234.5, 12.0, 0.5, -2e-5, nan)] == [
        "1,234",
        "12",
        "0.500",
        "-2.0e-5",
        "",
    ]
    assert [number(0.0, depth) for depth in (600.3, 5.0, 4.001)] == ["5.0e-601", "1.0e-5", "1.0e-4"]
