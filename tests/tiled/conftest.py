from tests.cli.conftest import bmsseg  # noqa: F401 (the fixture that runs a command line)
