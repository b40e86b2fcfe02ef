"""Reading, from the counters that a board keeps, whether a run was spoilt."""

import os
from collections.abc import Callable
from typing import Any

Query = Callable[[str], list[Any]]

SETTINGS = "read_placements_provenance_data", "read_router_provenance_data", "write_provenance"

# By sPyNNaker's names. A router's counters are read in several phases, and only the run counts.
_TROUBLES = {
    "packets lost": (
        "Times_the_input_buffer_lost_packets",
        "Times_the_transmission_of_spikes_overran",
        "RunMissed_For_Reinjection",
        "RunReinjection_Overflows",
        "RunDropped_Multicast_Packets_via_local_transmission",
    ),
    "packets dropped by a router": ("RunDropped_Multicast_Packets",),
    "packets handled late": ("Number_of_late_spikes",),
    "synapses skipped by a late packet": ("Skipped synapses",),
    "steps that overran": (
        "Times_the_timer_tic_over_ran",
        "Times_the_transfer_did_not_complete_in_time",
        "Times_a_time_step_was_skipped",
    ),
    "queues overloaded": (
        "Times_the_background_queue_overloaded",
        "Times_the_callback_queue_was_overloaded",
        "Times_the_dma_queue_was_overloaded",
        "Times_the_user_queue_was_overloaded",
    ),
    "inputs saturated": (
        "Times_synaptic_weights_have_saturated",
        "Times_plastic_synaptic_weights_have_saturated",
    ),
}

# A core's counters run on through the parts of a long run, and a router's are cleared in between.
_COUNTERS = """
    SELECT description, max(the_value) FROM core_provenance GROUP BY core_id, description
    UNION ALL SELECT description, sum(the_value) FROM router_provenance GROUP BY description
"""


def troubles(query: Query, shortest_delay: int = 1) -> dict[str, int]:
    """Each kind of trouble that happened, with its count.

    A core that stores a delay as 0 counts no skipped synapse, so lateness is judged here as well.
    """
    rows = [(os.fsdecode(name), value) for name, value in query(_COUNTERS)]  # names come as bytes
    counts = {
        trouble: sum(int(value) for name, value in rows if name in names)
        for trouble, names in _TROUBLES.items()
    }
    latest = max((int(value) for name, value in rows if name == "Max late spike"), default=0)
    counts["steps by which a packet was late"] = latest if latest >= shortest_delay else 0
    return {trouble: count for trouble, count in counts.items() if count}


def described(counts: dict[str, int]) -> str:
    listed = ", ".join(f"{count:,} {trouble}" for trouble, count in counts.items())
    cure = "" if set(counts) == {"inputs saturated"} else "; raise time_scale_factor in its cfg"
    return f"the board's results may be wrong: {listed}{cure}"
