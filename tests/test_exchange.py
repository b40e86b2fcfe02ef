"""Models in and out through NIR."""

import h5py
import nir
import numpy as np
import pytest
from scipy.signal import correlate
from support import holds, trained

import nmem
from nmem.cli import main
from nmem.convert import from_frames, from_nir, to_frames, to_nir
from nmem.errors import FileError, GraphError, LimitError, NmemError
from nmem.exchange.linear import map_of

RNG = np.random.default_rng(0)
CODE = nmem.CyclicCode(n=60, m=600)


def chain(size, *nodes):
    return nir.NIRGraph.from_list(nir.Input(np.array([size])), *nodes, type_check=False)


def counter(size, threshold=1.0):
    return nir.IF(r=np.ones(size), v_threshold=np.full(size, threshold))


def fired(network, frames, backend="numba"):
    spikes = network.lower(backend).run({"input": from_frames(frames)})["output"]
    return [*zip(np.rint(spikes.times * 10).astype(int).tolist(), spikes.channels.tolist())]


@pytest.mark.parametrize("subtract", [False, True])
def test_a_recurrent_graph_follows_its_equations_on_each_host_and_after_a_save(subtract, tmp_path):
    forward, back, bias = RNG.normal(size=(6, 4)), RNG.normal(size=(6, 6)), RNG.normal(size=6) / 9
    syn, mem, ones = RNG.uniform(2, 5, 6), RNG.uniform(2, 9, 6), np.ones(6)
    cells = nir.CubaLIF(syn, mem, 2 * ones, ones / 9, ones, v_reset=-ones / 4, w_in=3 * ones)
    nodes = {"in": nir.Input(np.array([4])), "out": nir.Output(np.array([6])), "a.lif": cells}
    nodes |= {"fc": nir.Affine(forward, bias), "rec": nir.Linear(back)}
    edges = [("in", "fc"), ("fc", "a.lif"), ("a.lif", "rec"), ("rec", "a.lif"), ("a.lif", "out")]
    nir.write(tmp_path / "g.nir", nir.NIRGraph(nodes, edges))
    frames, wanted = RNG.poisson(0.4, (120, 4)), []
    current, v, spiking = np.zeros((3, 6))
    for step, frame in enumerate(frames):
        current = current + (3 * (forward @ frame + bias + back @ spiking) - current) / syn
        v = v + (1 / 9 - v + 2 * current) / mem
        spiking = v > 1
        v = np.where(spiking, v - 1 if subtract else -0.25, v)
        wanted += [(step, neuron) for neuron in np.flatnonzero(spiking)]
    from_nir(tmp_path / "g.nir", step=1, subtract=subtract).save(tmp_path / "g.nmem")
    for backend in "reference", "numba":
        assert fired(nmem.load(tmp_path / "g.nmem"), frames, backend) == wanted
    assert len(wanted) > 30


def test_a_grouped_strided_and_dilated_convolution_and_a_pool():
    kernel, image = RNG.normal(size=(4, 1, 3, 2)), RNG.normal(size=(2, 9, 8))
    conv = nir.Conv2d((9, 8), kernel, (2, 1), (1, 0), (1, 2), 2, np.arange(4.0))
    wide, padded = np.zeros((4, 3, 3)), np.pad(image, [(0, 0), (1, 1), (0, 0)])
    wide[:, :, ::2] = kernel[:, 0]
    wanted = np.array([correlate(padded[i // 2], wide[i], "valid")[::2] + i for i in range(4)])
    matrix, bias, shape = map_of(conv, image.shape)
    assert (matrix @ image.ravel() + bias).reshape(shape) == pytest.approx(wanted)
    pool = map_of(nir.AvgPool2d(np.array([3, 2]), np.array([3, 2]), np.zeros(2, int)), image.shape)
    means = image.reshape(2, 3, 3, 4, 2).mean(axis=(2, 4))
    assert pool.matrix @ image.ravel() == pytest.approx(means.ravel())


def test_delays_scales_and_subgraphs_in_a_node_of_another_network():
    inner = chain(2, nir.Scale(np.array([2.0, 3.0])), nir.Delay(np.array([0, 3e-4])))
    imported = from_nir(chain(2, inner, counter(2, 2.5)))
    assert fired(imported, [[1, 1], [1, 0], *[[0, 0]] * 3]) == [(1, 0), (3, 1)]
    net = nmem.Network().add(front=imported, gate=nmem.JitterStage(0.0)).connect("front", "gate")
    assert net.lower().run({"front": from_frames([[0, 1]])}, 2)["gate"].channels.tolist() == [1]


@pytest.mark.parametrize(
    ("nodes", "cause"),
    [
        ([nir.LI(*np.ones((3, 2))), counter(2)], "LI node 'li'"),
        ([nir.Threshold(np.ones(2))], "Threshold node 'threshold'"),
        ([counter(2), nir.Linear(np.ones((2, 2)))], "Linear node 'linear'.*must be the spikes"),
        ([nir.Linear(np.ones((2, 3))), counter(2)], "'linear'.*get 2 inputs"),
        ([nir.Linear(np.full((2, 2), np.nan)), counter(2)], "'linear'.*finite"),
        ([counter(3)], "IF node 'if'.*3 r for 2 inputs"),
        ([nir.LIF(np.full(2, 1e-6), *np.ones((3, 2)))], "'lif'.*pass the step="),
    ],
)
def test_what_cannot_be_imported_is_refused_by_name(nodes, cause):
    with pytest.raises(GraphError, match=cause):
        from_nir(chain(2, *nodes))


def test_a_damaged_or_oversized_file_is_refused(tmp_path):
    nir.write(path := tmp_path / "g.nir", chain(2, counter(2)))
    whole = path.read_bytes()
    for spoilt in b"", b"label,x\n", whole[: len(whole) // 2]:
        path.write_bytes(spoilt)
        with pytest.raises(FileError, match="damaged"):
            from_nir(path)
    for entry, error in ("huge", LimitError), ("loop", FileError), ("link", FileError):
        path.write_bytes(whole)
        with h5py.File(path, "a") as file:
            if entry == "huge":
                file["node"].create_dataset("huge", (10**6, 10**6), "f4", chunks=True)
            else:
                file["node/more"] = file["node"] if entry == "loop" else h5py.SoftLink("/node")
        with pytest.raises(error):
            from_nir(path)


def test_an_exported_short_term_memory_recalls_when_it_is_imported_again(tmp_path):
    memory, keys, values = trained(CODE, 20)
    memory.save(tmp_path / "m.nmem")
    assert main(["export", str(tmp_path / "m.nmem"), str(tmp_path / "m.nir")]) == 0
    sim, frames = from_nir(tmp_path / "m.nir").lower(), to_frames(memory, keys[:5])
    results = sim.run_many([{"input": from_frames(frames[:, key])} for key in range(5)])
    assert holds(nmem.score([each["output"] for each in results], values[:5]), 0.9)


def test_an_exported_long_term_memory_gives_the_same_winners():
    book, words = nmem.ValueMemory(nmem.LabelEncoder(CODE)), ["ash", "elm", "oak"]
    book.store_many(words, words)
    frames = to_frames(book, book.encoder.encode_many(words))
    assert frames.shape == (1050, 3, CODE.m + 1)
    assert [fired(from_nir(to_nir(book)), frames[:, key])[0][1] for key in range(3)] == [0, 1, 2]


@pytest.mark.parametrize(
    ("memory", "cause"),
    [
        (nmem.ValueMemory(), "nothing has been stored"),
        (nmem.EpisodicMemory(CODE, CODE, 5), "node 'lines'"),
        (nmem.AssociativeMemory(CODE, CODE, cells=nmem.CurrentLIF(CODE.m)), "CurrentLIF"),
        (nmem.Network(), "only a memory"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name(memory, cause):
    with pytest.raises(NmemError, match=cause):
        to_nir(memory)
