import os
import shutil
from pathlib import Path

import pytest
from study import ROOT, Study


@pytest.fixture(scope="session")
def shared():
    """Reference data with other programs' answers, which are not part of the repository."""
    folder = Path(os.environ.get("RLSKAT_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no reference data in {folder}; set RLSKAT_REFERENCE_DATA")
    return folder


@pytest.fixture(scope="session")
def program():
    def find(name):
        return shutil.which(name) or pytest.skip(f"{name} is not installed")

    return find


@pytest.fixture
def study(tmp_path):
    """A small cohort's files in a folder of their own."""
    return Study(tmp_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI. {report.longrepr[-1]}"
    return report
