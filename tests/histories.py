"""Seeded histories of what users do to a study. Usage: histories.py HISTORIES STEPS [FIRST_SEED]

After each step a run must give the tables of a fresh one, and leave every file of the user's as it
was. It may refuse only if one of those is in its way; it must then name it, and touch nothing.
"""

import gzip
import hashlib
import json
import os
import random
import shutil
import signal
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from pathlib import Path

import numpy as np
from study import Study, _forked, _inline

from rlskat.run.config_file import merged

BASE = {
    "analyses": ["heritability"],
    "phenotypes": {"file": "pheno.tsv", "columns": ["a", "e"]},
    "sets": {"windows": {"size": 200, "unit": "snps"}},
    "scan": {"background": "none"},
    "power": {"replicates": 50, "h2": [0.5]},
    "shards": 1,
}
ANALYSES = ["heritability", "scan", "sets", "power"]
#: Each is switched between these two values.
SETTINGS = {
    "kernel.maf": (0.01, 0.3),
    "kernel.by_chromosome": (False, True),
    "kernel.write_grm": (False, True),
    "qc.maf": (0, 0.15),
    "phenotypes.transform": ("none", "rank_normal"),
    "covariates.genotype_pcs": (0, 1),
    "results.max_p": (1, 0.5),
    "scan.ssf": (False, True),
    "scan.background": ("none", "genome"),
    "seed": (1, 2),
    "shards": (1, 2),
}
BESIDE = ["notes.txt", "heritability/notes.txt", "qc/mine.tsv", "work/notes.txt", "logs/mine.log"]
BESIDE += ["outdated/heritability/results.tsv", "outdated/qc/counts.tsv", "provenance/notes.json"]
IN_THE_WAY = ["sets/results.tsv", "qc/samples.tsv", "report.html", "scan/ssf/notes.txt"]
IN_THE_WAY += ["kernels/pedigree.tsv", "work/cohort/notes.txt", "logs/qc.log"]
NOT_RESULTS = ("work", "logs", "benchmarks", "provenance", "outdated")
_PIXEL = bytes.fromhex(
    "89504e470d0a1a0a0000000d49484452000000010000000108060000001f15c489"
    "0000000d49444154789c6360000002000001e221bc330000000049454e44ae426082"
)


def _run(folder, arguments, last_change):
    """With blank figures. It is killed just before its ``last_change`` to a file, if any."""
    from matplotlib.figure import Figure

    Figure.savefig = lambda page, path, **options: Path(path).write_bytes(_PIXEL)
    changes = 0

    def count(event, details):
        nonlocal changes
        if event in ("os.rename", "os.remove", "os.rmdir") and "results" in str(details[0]):
            changes += 1
            if changes == last_change:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(count)
    _inline(folder, arguments, True)


def results_in(out):
    """The content of each table, and the name of each other result."""
    found = {}
    for path in sorted(out.rglob("*")):
        name = path.relative_to(out).as_posix()
        if path.is_file() and name.split("/")[0] not in NOT_RESULTS and path.name[0] != ".":
            content = path.read_bytes()
            content = gzip.decompress(content) if path.suffix == ".gz" else content
            if name == "run.json" and content.startswith(b"{"):
                record = json.loads(content)
                content = json.dumps([record["config"] | {"outdir": ""}, record["inputs"]]).encode()
            found[name] = b"" if path.suffix in (".html", ".parquet") else content
    if (findings := out / "work/findings.txt").exists():
        found["work/findings.txt"] = findings.read_bytes()
    return found


def snapshot(out):
    return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}


class History:
    """``fresh`` has the results of fresh runs by their config and inputs, for all histories."""

    def __init__(self, seed, scratch, fresh):
        self.random, self.scratch, self.fresh = random.Random(seed), Path(scratch), fresh
        self.study, self.told = Study(self.scratch / "study"), [f"seed {seed}"]
        self.study.config = merged(self.study.config, deepcopy(BASE))
        self.switched, self.edited, self.outdir = set(), set(), "results"
        self.inputs = ["geno.bed", "geno.bim", "geno.fam", "pheno.tsv", "covar.tsv"]
        self.own = {name: (self.study.folder / name).read_bytes() for name in self.inputs}
        self.original = self.study.counts, self.study.traits, self.study.covariates

    @property
    def out(self):
        return self.study.folder / "results"

    def config(self):
        config = deepcopy(self.study.config)
        for key in sorted(self.switched):
            section, _, name = key.rpartition(".")
            (config.setdefault(section, {}) if section else config)[name] = SETTINGS[key][1]
        return config

    def run(self, last_change=0):
        outdir = str(self.out) if self.outdir == "absolute" else self.outdir
        arguments = self.study.arguments([], **self.config(), outdir=outdir)
        status = _forked(_run, self.study.folder, arguments, last_change)
        return status, (self.study.folder / "terminal.txt").read_text()

    # What users do

    def change_a_setting(self):
        analyses = self.study.config["analyses"]
        keys = [key for key in SETTINGS if not key.startswith("scan") or "scan" in analyses]
        self.switched ^= {key := self.random.choice(keys + 2 * keys[7:9] * ("scan" in analyses))}
        return key

    def edit_an_input(self):
        """Its size stays where that is possible, and its time may too."""
        self.edited ^= {kind := self.random.choice(["calls", "values", "samples", "ages"])}
        study, (counts, traits, covariates) = self.study, self.original
        times = {name: (study.folder / name).stat() for name in self.inputs}
        study.counts = counts[::-1] if "calls" in self.edited else counts
        study.traits = traits.assign(e=np.roll(traits["e"], "values" in self.edited))
        study.covariates = covariates.assign(age=np.roll(covariates["age"], "ages" in self.edited))
        name = {"calls": "geno.bed", "ages": "covar.tsv"}.get(kind, "pheno.tsv")
        if kind == "calls":
            study.write_plink("geno")
        elif kind == "ages":
            study.write(name, study.ids.join(study.covariates))
        else:
            study.write(name, study.ids.join(study.traits)[3 * ("samples" in self.edited) :])
        if backdated := self.random.random() < 0.5:
            for one, old in times.items():
                os.utime(study.folder / one, ns=(old.st_atime_ns, old.st_mtime_ns))
        self.own[name] = (study.folder / name).read_bytes()
        return kind + ", with the old time" * backdated

    def touch_an_input(self):
        (self.study.folder / (name := self.random.choice(self.inputs))).touch()
        return name

    def add_or_drop_an_analysis(self):
        chosen = set(self.study.config["analyses"]) ^ {self.random.choice(ANALYSES)}
        self.study.config["analyses"] = [name for name in ANALYSES if name in chosen] or ["scan"]
        return self.study.config["analyses"]

    def _written(self, pattern):
        paths = (p for p in self.out.glob(pattern) if p.is_file() and p.name[0] != ".")
        return sorted(p for p in paths if str(p.relative_to(self.study.folder)) not in self.own)

    def delete_an_output(self):
        pattern = self.random.choice(["*/*.*", "*/*.tsv", "*.*", "work/*/**/*.*"])
        paths = [p for p in self._written(pattern) if "provenance" not in p.parts]
        (path := self.random.choice(paths)).unlink()
        return path.relative_to(self.out)

    def damage_a_store(self):
        path = self.random.choice(self._written("work/**/*.npy"))
        os.truncate(path, path.stat().st_size // 2)
        return path.relative_to(self.out)

    def delete_snakemakes_folder(self):
        shutil.rmtree(self.study.folder / ".snakemake", ignore_errors=True)

    def move_the_folder(self):
        old, new = self.study.folder, Path(tempfile.mkdtemp(dir=self.scratch), "study")
        how = self.random.choice(["mv", "cp -r", "cp -a without .snakemake"])
        if how == "mv":
            old.rename(new)
        else:
            copy, hidden = (shutil.copy, None) if how == "cp -r" else (shutil.copy2, ".snakemake")
            shutil.copytree(old, new, copy_function=copy, ignore=lambda _, names: [hidden])
            shutil.rmtree(old)
        self.study.folder = new
        return how

    def respell_outdir(self):
        self.outdir = self.random.choice(
            sorted({"results", "./results/", "absolute"} - {self.outdir})
        )
        return self.outdir

    def put_a_file_in_outdir(self):
        path = self.out / self.random.choice(self.random.choice([BESIDE, IN_THE_WAY]))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content := f"mine {len(self.told)}\n".encode())
        self.own[str(path.relative_to(self.study.folder))] = content
        return path.relative_to(self.out)

    def kill_a_run(self):
        """One that has work to do, and which need not be the one that follows."""
        before, what = set(self.switched), self.change_a_setting()
        status, _ = self.run(last_change := self.random.randint(1, 200))
        self.require_own_files()
        if back := self.random.random() < 0.5:
            self.switched = before
        return f"{what}, at change {last_change} (status {status})" + ", and undone" * back

    #: The more usual ones come more often.
    STEPS = (
        *[change_a_setting] * 3,
        *[edit_an_input, add_or_drop_an_analysis, put_a_file_in_outdir, kill_a_run] * 2,
        *(touch_an_input, delete_an_output, damage_a_store, delete_snakemakes_folder),
        *(move_the_folder, respell_outdir),
    )

    # What must hold

    def expected(self, analyses):
        config = self.config() | {"analyses": analyses}
        digest = hashlib.sha256(b"".join(self.own[name] for name in self.inputs)).hexdigest()
        if (key := json.dumps([config, digest], sort_keys=True)) not in self.fresh:
            other = Study(tempfile.mkdtemp(dir=self.scratch))
            for name in self.inputs:
                other.write(name, self.own[name])
            assert _forked(_run, other.folder, other.arguments([], **config), 0) == 0
            self.fresh[key] = results_in(other.out)
            shutil.rmtree(other.folder)
        return self.fresh[key]

    def require_own_files(self):
        for name, content in self.own.items():
            path = self.study.folder / name
            assert path.is_file() and path.read_bytes() == content, f"{name} was harmed"

    def run_and_compare(self):
        while True:
            before = snapshot(self.out)
            status, said = self.run()
            self.require_own_files()
            if not status:
                break
            errors = "".join(line for line in said.splitlines() if "rlskat: error" in line)
            mine = [f"results/{name}" for name in IN_THE_WAY if f"results/{name}" in self.own]
            named = [name for name in mine if f"{name}: " in errors]
            assert named, said[-2000:]
            changed = before.items() ^ snapshot(self.out).items()
            assert all("running" in path.parts for path, _ in changed), "a refusal touched files"
            for name in named:
                self.own[kept := f"kept_{self.random.getrandbits(32)}"] = self.own.pop(name)
                (self.study.folder / name).rename(self.study.folder / kept)
        found = {k: v for k, v in results_in(self.out).items() if f"results/{k}" not in self.own}
        expected = self.expected(self.study.config["analyses"])
        for name, content in expected.items():
            assert name in found, f"{name} is missing"
            assert found[name] == content, f"{name} is not that of a fresh run"
        # What was asked for earlier may stay, but only if it is what asking again would give.
        if left := found.keys() - expected.keys():
            before, self.switched = self.switched, self.switched | {"kernel.write_grm"}
            kernel = any(name.startswith(("kernels/", "qc/kernel")) for name in left)
            wanted = {name.split("/")[0] for name in left} | {"power" * kernel}
            again = self.expected([name for name in ANALYSES if name in wanted] or ["power"])
            self.switched = before
            for name in left:
                assert found[name] == again.get(name), f"{name} is left over, and stale"

    def play(self, steps):
        """``steps`` is their number, or a list of them."""
        try:
            self.run_and_compare()
            for step in self.random.choices(self.STEPS, k=steps) if type(steps) is int else steps:
                self.told.append(f"{step.__name__.replace('_', ' ')}: {step(self) or ''}")
                self.run_and_compare()
        except AssertionError as error:
            raise AssertionError("\n  ".join([*self.told, str(error)])) from None


def main(histories, steps, first=0):
    fresh = {}

    def play(seed):
        with tempfile.TemporaryDirectory() as scratch:
            try:
                History(seed, scratch, fresh).play(steps)
            except AssertionError as error:
                print(f"FAILED: {error}", flush=True)
                return 1
        print(f"seed {seed}: as fresh runs", flush=True)
        return 0

    _forked(print)  # starts the fork server before there are threads
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        failed = sum(pool.map(play, range(first, first + histories)))
    print(f"{failed} of {histories} histories of {steps} steps failed; {len(fresh)} fresh runs")
    return failed > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
