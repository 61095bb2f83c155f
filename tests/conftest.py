import os
import re
import shutil
from collections import Counter
from pathlib import Path

import pytest
from study import ROOT, Study


@pytest.fixture(scope="session")
def shared():
    """Reference data with other programs' answers, which are not part of the repository."""
    folder = Path(os.environ.get("RLSKAT_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the reference data are not in {folder}; set RLSKAT_REFERENCE_DATA")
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
    allowed = os.environ.get("RLSKAT_MAY_SKIP") or "$^"
    if (
        report.skipped
        and os.environ.get("CI")
        and not re.search(allowed, report.longrepr[-1], re.I)
    ):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI. {report.longrepr[-1]}"
    return report


def pytest_collection_modifyitems(items):
    """Tests that start the workflow have a study, or lie in a module that is about it."""
    modules = ("test_command.py", "test_release.py")
    for item in items:
        named = item.path.parent.name == "workflow" or item.path.name in modules
        if named or "study" in item.fixturenames or "workflow" in item.name or "a_run" in item.name:
            item.add_marker(pytest.mark.workflow)


def pytest_terminal_summary(terminalreporter):
    reasons = Counter(report.longrepr[-1] for report in terminalreporter.stats.get("skipped", []))
    if reasons:
        terminalreporter.section("what the skipped tests need (see CONTRIBUTING.md)")
    for reason, count in reasons.most_common():
        terminalreporter.line(f"{count} tests: {reason.removeprefix('Skipped: ')}")
