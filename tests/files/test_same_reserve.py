"""One block gives one reserve, to the last bit, however it is saved."""

import io

import pandas as pd
import pytest

import vagpu
from tests.cases import bare_run, level_returns

PLAIN = """contract_id,product,sex,birth_date,issue_date,av_equity,gmdb_base,fee
007,épargne,M,1950-03-25,2011-02-01,1234567.5,2000000,0.0035
010,épargne,F,1961-07-04,2020-11-30,980.25,1500,0.01
"""
EUROPEAN = """Inforce au 31.12.2025

Contract ID;PRODUCT;Sex;Birth Date;Issue Date;AV Equity;GMDB base;Fee
007;Épargne;Male;25.03.1950;01.02.2011;1.234.567,50 €;2.000.000;0,35 %
;;;;;;;
010;Épargne;Female;04.07.1961;30.11.2020;980,25 €;1.500;1 %
"""
AMERICAN = """ContractId,Product,Sex,BirthDate,IssueDate,AvEquity,GmdbBase,Fee
="007", e\u0301pargne ,m,3/25/1950,2/1/2011,"$1,234,567.50","$2,000,000",0.35%
="010",e\u0301pargne,f,7/4/1961,11/30/2020,$980.25,"$1,500",1%
"""
SERIALS = PLAIN.replace("1950-03-25", "18347").replace("2011-02-01", "01-Feb-2011")
FRAME = pd.read_csv(io.StringIO(PLAIN), dtype={"contract_id": str}, parse_dates=[3, 4])
RUN = bare_run(
    scenarios=level_returns(-0.01),
    assumptions={"mortality": {"multiplier": 1.0}},
    products={
        "épargne": {
            "riders": {"gmdb": {"design": "return_of_premium", "charge": {"column": "fee"}}}
        }
    },
)


def stored(write):
    write(buffer := io.BytesIO(), index=False)
    return buffer.getvalue()


SAVED_AS = {
    "byte-order mark": (PLAIN.encode("utf-8-sig"), {}),
    "utf-16 with tabs": (PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), {}),
    "code page": (PLAIN.encode("cp1252"), {"encoding": "cp1252"}),
    "european": (EUROPEAN, {}),
    "american": (AMERICAN, {}),
    "serial and worded dates": (SERIALS, {}),
    "totals row": (PLAIN + "Total,,,,,1235547.75,2001500,\n", {"totals_row": "drop"}),
    "xlsx": (stored(FRAME.to_excel), {}),
    "parquet": (stored(FRAME.to_parquet), {}),
}


@pytest.fixture(scope="module")
def expected():
    results = vagpu.value(RUN, inforce=FRAME)
    assert results.summary["aggregate_reserve"] > results.summary["cash_surrender_value"]
    assert results.contracts["contract_id"].tolist() == ["007", "010"]
    return results


@pytest.mark.parametrize("way", SAVED_AS)
def test_the_reserve_is_the_same_however_the_block_is_saved(saved, expected, way):
    content, settings = SAVED_AS[way]
    results = vagpu.value(RUN, inforce=saved(content), overrides={"inforce": settings})
    assert results.summary == expected.summary
    pd.testing.assert_frame_equal(results.contracts, expected.contracts, check_exact=True)
    for name in settings:
        with pytest.raises(vagpu.InputError, match=f"set inforce.{name}"):
            vagpu.check(RUN, inforce=saved(content))
