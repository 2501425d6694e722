"""What users pickled with release 6726c5b, which made the two samples here, still loads."""

import pickle
from pathlib import Path

import numpy as np

import mlsus

HERE = Path(__file__).parent


def test_result_loads_whole():
    result = pickle.loads((HERE / "result.pickle").read_bytes())
    assert result == mlsus.load(HERE.parent / "mlsus/results/data/multilevel.npz")
    assert result.audit and result.quantile(result.cdf(0.0)) < 1e-9
    assert pickle.loads(pickle.dumps(result)) == result


def test_models_load_and_give_their_old_values():
    stored = pickle.loads((HERE / "models.pickle").read_bytes())
    assert len(stored) == 7
    for name, (model, z, values) in stored.items():
        np.testing.assert_allclose(model.evaluate(z, model.levels - 1), values, 1e-9, err_msg=name)
