"""Reading an inlet's spikes in order: those of its train, merged with any feedback."""

from nmem.backends.numba.layout import FAR_AHEAD, Inlet
from nmem.backends.numba.native import inner


@inner
def peek(inlet: Inlet) -> None:
    """Set the step and the channel of the next spike."""
    job = inlet.tile.job
    if inlet.repeats and inlet.cursor == inlet.stop:
        inlet.cursor, inlet.shift = inlet.first, inlet.shift + job.period
    inlet.due, inlet.edge = FAR_AHEAD, -1
    if inlet.cursor < inlet.stop:
        inlet.due, inlet.channel = job.steps[inlet.cursor] + inlet.shift, job.channels[inlet.cursor]
    for index in range(inlet.edge_count):
        edge = inlet.edges + index
        while edge.cursor < edge.source.posts.count:
            post = edge.source.posts.items + edge.cursor
            due, channel = post.step + edge.delay, post.neuron + edge.offset
            if due >= job.horizon:  # such a post may yet be moved
                break
            if post.fired and post.step >= job.start:  # earlier ones are in the train
                if due < inlet.due or (due == inlet.due and channel < inlet.channel):
                    inlet.due, inlet.channel, inlet.edge = due, channel, index
                break
            edge.cursor += 1


@inner
def take(inlet: Inlet) -> None:
    if inlet.edge < 0:
        inlet.cursor += 1
    else:
        (inlet.edges + inlet.edge).cursor += 1
    peek(inlet)


@inner
def rewind(inlet: Inlet) -> None:
    job = inlet.tile.job
    train = job.stretch * job.inlet_count + inlet.number
    inlet.first = inlet.cursor = job.trains[train]
    inlet.stop, inlet.repeats = job.trains[train + 1], job.repeats[train]
    inlet.shift = job.start + -job.start % job.period if inlet.repeats else 0
    for index in range(inlet.edge_count):
        edge = inlet.edges + index
        edge.cursor = edge.source.first_post
