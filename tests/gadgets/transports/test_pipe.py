import io

import pytest

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.transports.pipe import run_pipe


@pytest.mark.parametrize("start", [b"yardl\x01\0\0\0", b'{"yardl":{"version":1'])
def test_mrd_2_is_named_and_the_advice_is_marges_mat_file(start):
    sink = io.BytesIO()
    with pytest.raises(InputError, match=r"MRD 2 .*MaRGE.*\.mat"):
        run_pipe(io.BytesIO(start + bytes(99)), sink, load_settings("zero-filled"))
    assert not sink.getvalue()
