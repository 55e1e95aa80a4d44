import numpy as np
import torch
from sporco import fft
from threadpoolctl import threadpool_info, threadpool_limits

from cdl_lambda.training.dictionary_learning import DictionarySpec, learn_dictionary
from cdl_lambda.training.images import ImageSet


def thread_counts():
    return {torch.get_num_threads(), *(library["num_threads"] for library in threadpool_info())}


def test_learning_takes_one_thread_of_each_library_and_gives_the_others_back(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).random((96, 96)))
    spec, seen, usual = DictionarySpec(filters=2, kernel=5, patches=2, patch_size=32), [], torch.get_num_threads()
    try:
        with threadpool_limits(2):
            torch.set_num_threads(2)
            before = thread_counts()
            learn_dictionary(
                spec, ImageSet.open(tmp_path), lambda *_: seen.append({fft.pyfftw_threads, *thread_counts()})
            )
            assert 2 in before and thread_counts() == before
    finally:
        torch.set_num_threads(usual)
    assert seen == [{1}, {1}]
