import pytest

from vagpu.core.errors import InputError
from vagpu.core.settings import validate
from vagpu.economy import ScenarioSettings, load_scenarios


@pytest.fixture
def settings(tmp_path):
    """A `[scenarios]` table, whose paths start from the test's folder."""
    return lambda **keys: validate(ScenarioSettings, keys, tmp_path, "scenarios")


@pytest.fixture
def load(settings):
    def loaded(months=12, indices=None, tenors=None, date=None, **keys):
        return load_scenarios(
            settings(**keys), months=months, valuation_date=date, indices=indices, tenors=tenors
        )

    return loaded


@pytest.fixture
def refusal(load):
    """The message with which `load` refuses."""

    def message(**arguments):
        with pytest.raises(InputError) as caught:
            load(**arguments)
        return str(caught.value)

    return message
