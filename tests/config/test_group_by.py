import pytest

from xedm.config.campaign import Combine, check_group_by
from xedm.errors import XedmError


@pytest.mark.parametrize(
    ("name", "meant"), [("cel", "cell"), ("t1_Rn", "t2_Rn"), ("column ordr", "column order")]
)
def test_a_name_is_checked_against_the_columns_and_species(name, meant):
    known = (["cell", "order"], ["Rn", "Ne21"])
    check_group_by(Combine(), *known)
    check_group_by(Combine(group_by=("campaign", "segment_s", meant.upper())), *known)
    with pytest.raises(XedmError, match=f"{name!r} is neither.*Did you mean {meant!r}"):
        check_group_by(Combine(group_by=("campaign", name)), *known)
