import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32
from oracle import seeds

from mspi_jax.engines.simulation.draws import Alias, Batch, stream_keys, threefry

words = st.integers(0, 2**32 - 1)


@given(st.tuples(words, words), words, words)
def test_threefry_equals_jaxs_bit_for_bit(key, high, low):
    key, high, low = (np.array(each, np.uint32) for each in (key, [high], [low]))
    found = np.concatenate(jax.jit(threefry)(key, high, low))
    assert found.tolist() == threefry_2x32(key, np.concatenate([high, low])).tolist()


def test_a_batch_has_both_words_of_each_counter_in_turn_across_2_to_the_32():
    keys, counters = stream_keys((3, 4), 2), 2**32 - 100 + np.arange(256)
    found = jax.jit(lambda first: Batch(first, 512, 0, 512).words(keys))(counters[0])
    high, low = (half.astype(np.uint32) for half in np.divmod(counters, 2**32))
    assert found.tolist() == [
        np.stack(threefry(key, high, low), 1).ravel().tolist() for key in keys
    ]


def test_no_key_is_one_that_drew_the_histories_of_an_older_checkpoint():
    pairs = np.arange(1000, dtype=np.uint32)
    old = np.stack(threefry(np.array([[0], [11]], np.uint32), 0 * pairs + 5, pairs), axis=1)
    assert not set(map(tuple, old)) & set(map(tuple, stream_keys((11, 5), 2001)))


@given(seeds, st.integers(1, 3000), st.sampled_from([0.01, 0.2, 50]))
def test_an_alias_table_gives_each_outcome_its_share_of_all_words(seed, size, evenness):
    probabilities = np.random.default_rng(seed).dirichlet(np.full(size, evenness))
    table = Alias.of(probabilities)
    columns = len(table.entries)
    kept, stand_in = np.divmod(table.entries.astype(int), columns)
    words = kept + np.bincount(stand_in, 2**32 // columns - kept, columns)
    assert not words[len(table.outcomes) :].any()
    shares = np.bincount(table.outcomes, words[: len(table.outcomes)], size) / 2**32
    assert abs(shares.cumsum() - probabilities.cumsum()).max() < 2.0**-32
