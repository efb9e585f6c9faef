import pytest

from tests.api.ore.writing import events, write_inputs


@pytest.fixture
def imported(xva):
    """The import's JSON document, with the market, the netting sets and the products written."""

    def run(*trades, options=(), **files):
        policy = "--capital", "5000000", "--hurdle-rate", 0.1, "--es-level", 0.975
        folder = write_inputs(*trades, **files)
        document = xva("import", "ore", folder, *policy, "--json", *options).json()
        opening, deals = (events(f"{document['folder']}/{document['files'][n]}") for n in (0, 2))
        return document | {
            "market": opening[1],
            "sets": [event for event in deals if "counterparty" in event],
            "products": {event["deal"]: event["product"] for event in deals if "deal" in event},
        }

    return run


@pytest.fixture
def refused(xva, folder):
    """What the import says as it stops. It must have written nothing."""

    def run(*trades, options=(), **files):
        said = xva("import", "ore", write_inputs(*trades, **files), *options, code=1).stderr
        assert [path.name for path in folder.iterdir()] == ["in"]
        return said

    return run
