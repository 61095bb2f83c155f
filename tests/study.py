"""Input files for tests, and two ways to run the real workflow on them."""

import multiprocessing
import os
import re
import resource
import runpy
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import yaml
from bed_reader import to_bed

from rlskat.io.stores.results import read_table
from rlskat.messages import sort_out
from rlskat.run.config_file import merged

ROOT = Path(__file__).parents[1]
SNAKEMAKE = [sys.executable, "-m", "snakemake"]
RLSKAT = [sys.executable, "-c", "from rlskat.cli import main; main()"]


def _forked(target, *arguments):
    """The exit status of a call in a fork of the server that has loaded `warm`."""
    forks = multiprocessing.get_context("forkserver")
    forks.set_forkserver_preload(["warm"])
    search_path = os.pathsep.join(filter(None, [os.getenv("PYTHONPATH"), str(ROOT / "tests")]))
    with patch.dict(os.environ, PYTHONPATH=search_path):
        (process := forks.Process(target=target, args=arguments)).start()
    process.join()
    return process.exitcode


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def rlskat_command(folder, *arguments):
    done = subprocess.run([*RLSKAT, *arguments], cwd=folder, capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return done.stdout + done.stderr


def _inline(folder, arguments, pdfs, open_files=None):
    """Snakemake with its scripts run in this process, which spares each job its imports."""
    import warm  # the server passes over an error in it in silence
    from snakemake.cli import main
    from snakemake.script import PythonScript

    def execute(self, path, edit=False):
        self.bench_record.running_time = 0  # there is no process to time
        search_path = sys.path.copy()  # each script's preamble doubles it
        try:
            runpy.run_path(str(path))
        except SystemExit:
            raise subprocess.CalledProcessError(1, str(path)) from None
        finally:
            sys.path[:] = search_path

    PythonScript.execute_script = execute
    if not pdfs:
        warm.draw_once()
    if open_files:
        resource.setrlimit(resource.RLIMIT_NOFILE, (open_files, open_files))
    os.chdir(folder)
    with Path("terminal.txt").open("w") as terminal:
        for descriptor in (1, 2):
            os.dup2(terminal.fileno(), descriptor)
        main(arguments)


def _check(folder):
    from rlskat.cli import main

    os.chdir(folder)
    sys.argv = ["rlskat", "check", "--configfile", "study.yaml"]
    with Path("check.txt").open("w") as terminal:
        for descriptor in (1, 2):
            os.dup2(terminal.fileno(), descriptor)
        main()


class Run:
    """A folder to run the workflow in."""

    pdfs = False  # they are the PNGs again, at twice the cost

    def __init__(self, folder, **config):
        self.folder, self.config = Path(folder), config
        self.folder.mkdir(parents=True, exist_ok=True)

    def arguments(self, targets, cores=1, **changes):
        config = merged(self.config, changes)
        self.out = self.folder / config.get("outdir", "results")
        (self.folder / "study.yaml").write_text(yaml.safe_dump(config))
        paths = [os.path.join(config.get("outdir", "results"), t) for t in targets]  # noqa: PTH118
        return [*paths, "-s", str(ROOT / "Snakefile"), "--configfile", "study.yaml", f"-c{cores}"]

    def attempt(self, arguments, open_files=None):
        """The exit status of Snakemake with these arguments."""
        status = _forked(_inline, self.folder, arguments, self.pdfs, open_files)
        self.terminal = (self.folder / "terminal.txt").read_text()
        return status

    def make(self, *targets, **changes):
        """Make these files under outdir, or everything."""
        assert self.attempt(self.arguments(targets, **changes)) == 0, self.terminal[-1500:]
        return self

    def results(self, analysis="heritability", **changes):
        return self.make(f"{analysis}/results.tsv", **changes).table(f"{analysis}/results.tsv")

    def check(self, **changes):
        """What `rlskat check` prints."""
        self.arguments([], **changes)
        _forked(_check, self.folder)
        said = (self.folder / "check.txt").read_text()
        assert "Traceback" not in said, said
        return said

    def error(self, target="heritability/results.tsv", by_input=True, **changes):
        """The one message of a run that must fail. If ``by_input``, `check` must give it too."""
        assert self.attempt(self.arguments([target], **changes)) != 0
        assert "Traceback" not in self.terminal, self.terminal[-1500:]
        messages = {line for line in self.terminal.splitlines() if line.startswith("rlskat: error")}
        assert len(messages) == 1, self.terminal[-1500:]
        message = messages.pop()
        if by_input:
            said = self.check(**changes).replace("study.yaml: ", "")
            assert re.sub(r"\S*study.yaml: ", "", message) in said.splitlines(), (message, said)
        return message

    def shell(self, *flags, targets=(), cores=2, **changes):
        """As a user runs it, with a process a job. Returns what the terminal shows."""
        command = [*SNAKEMAKE, *self.arguments(targets, cores, **changes), *flags]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
        return done.stdout + done.stderr

    def call(self, program, arguments):
        subprocess.run(
            [program, *arguments.split()], cwd=self.folder, check=True, capture_output=True
        )

    def table(self, name):
        return read_table(self.out / name)

    def warnings(self):
        texts = (path.read_text() for path in (self.out / "work/warnings").rglob("*.txt"))
        return "\n".join(sort_out("".join(texts).splitlines())[1])

    def write(self, name, content):
        path = self.folder / name
        if isinstance(content, pd.DataFrame):
            content.to_csv(path, sep="\t", index=False, na_rep="NA")
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return name


class Study(Run):
    """120 people and 600 SNPs on three chromosomes with missing calls, and six traits."""

    def __init__(self, folder, n=120, m=600):
        super().__init__(
            folder,
            genotypes="geno",
            phenotypes={"file": "pheno.tsv"},
            covariates={"file": "covar.tsv"},
        )
        rng = np.random.default_rng(7)
        self.counts = rng.binomial(2, rng.uniform(0.1, 0.9, m), (n, m)).astype(float)
        genetic = (self.counts - self.counts.mean(axis=0)) @ rng.normal(0, 0.1, (m, 6))
        self.counts[rng.random((n, m)) < 0.01] = np.nan
        self.ids = pd.DataFrame(
            {"FID": [f"f{i // 2:03d}" for i in range(n)], "IID": [f"p{i:03d}" for i in range(n)]}
        )
        self.snps = pd.DataFrame(
            {
                "snp": [f"rs{j}" for j in range(m)],
                "chromosome": [str(1 + 3 * j // m) for j in range(m)],
                "position": 1000 * (1 + np.arange(m) % (m // 3)),
            }
        )
        self.sex = rng.integers(1, 3, n)
        values = genetic * [0, 0, 1, 1, 2, 2] + rng.standard_normal((n, 6))
        values[[3, 50], 1] = values[:40, 2] = np.nan
        self.traits = pd.DataFrame(values.round(5), columns=list("abcdef"))
        self.covariates = pd.DataFrame(
            {"age": rng.normal(50, 9, n).round(1), "sex": np.where(self.sex == 1, "M", "F")}
        )
        self.design = np.column_stack([self.covariates["age"], self.sex == 1])
        self.save()

    def save(self):
        self.write_plink("geno")
        self.write("pheno.tsv", self.ids.join(self.traits))
        self.write("covar.tsv", self.ids.join(self.covariates))

    def write_plink(self, prefix, samples=slice(None), snps=slice(None)):
        ids, where = self.ids.iloc[samples], self.snps.iloc[snps]
        properties = {
            "fid": list(ids["FID"]),
            "iid": list(ids["IID"]),
            "sex": self.sex[samples],
            "sid": list(where["snp"]),
            "chromosome": list(where["chromosome"]),
            "bp_position": where["position"].to_numpy(),
            "allele_1": ["A"] * len(where),
            "allele_2": ["G"] * len(where),
        }
        counts = np.ascontiguousarray(self.counts[samples][:, snps])
        to_bed(self.folder / f"{prefix}.bed", counts, properties)
        return prefix

    def stored_kernel(self, part=0):
        """As the workflow built it, normalised."""
        from rlskat.io.stores.store import Store
        from rlskat.study.kernels.parts import assemble

        store = Store(self.out / "work/kernel")
        matrix, factor = assemble(store, [store.meta["parts"][part]], len(store.array("iid")))
        return matrix @ matrix.T if factor else matrix
