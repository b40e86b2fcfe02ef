"""An agent learns on numba to catch a falling ball, and then plays on other targets.

It sees how far the ball is to the side of its paddle, and has a neuron for each of three moves. A
move that closes the gap is rewarded. While it learns, a gate lets noise in, so that it tries every
move. The very same graph then runs in a closed loop on NEST and on the SpiNNaker emulator, if those
extras are installed.
"""

import numpy as np
from common import arguments, panels, save_picture
from reward import RewardSTDP

import nmem

CODE = nmem.CyclicCode(n=30, m=400)
COLUMNS, FALL = 5, 4  # the ball lands after four moves
MOVES = -1, 0, 1
TARGETS = "numba", "spinnaker.model", "pynn.nest", "spinnaker.emulated"


def agent(seed: int) -> nmem.Network:
    net = nmem.Network(seed).add(
        gap=nmem.LabelEncoder(CODE, seed),
        moves=nmem.LIFPopulation(len(MOVES)),
        whim=nmem.PoissonNoiseSource(len(MOVES), rate=150.0),
        curious=nmem.Input(nmem.CyclicCode(1, 1)),
        gate=nmem.Gate(),
    )
    net.connect("gap", "moves", RewardSTDP(w_init=0.35, rate=0.08, depression=0.0, tau_trace=20.0))
    net.connect("whim", "gate").connect("curious", "gate.open")
    net.connect("gate", "moves", nmem.StaticSynapse(3.5, one_to_one=True))
    rivalry = nmem.StaticSynapse(40.0 * (1 - np.eye(len(MOVES))), inhibitory=True)
    return net.connect("moves", "moves", rivalry, delay=0.5).probe("moves")


def game(sim: nmem.Simulation, rng: np.random.Generator, learn: bool) -> bool:
    """Whether the ball is caught. A move takes a cycle, and its reward comes in the next."""
    ball, paddle = rng.integers(COLUMNS, size=2).tolist()
    for _ in range(FALL):
        given = {"gap": ball - paddle, "curious": learn or None}
        spikes = np.bincount(sim.step(given, learn=learn)["moves"].channels, minlength=len(MOVES))
        move = MOVES[np.argmax(spikes + rng.random(len(MOVES)))]
        sim.step(learn=learn, modulator=1.0 if move == np.sign(ball - paddle) else -1.0)
        paddle = min(max(paddle + move, 0), COLUMNS - 1)
    return ball == paddle


def share_caught(net: nmem.Network, backend: str, games: int) -> float:
    rng = np.random.default_rng(0)  # each target gets the same games
    with net.lower(backend) as sim:
        return float(np.mean([game(sim, rng, learn=False) for _ in range(games)]))


def main() -> None:
    args = arguments(__doc__, lessons=500, games=20, targets=len(TARGETS))
    net, rng = agent(args.seed), np.random.default_rng(args.seed)
    shares = {"before learning": share_caught(net, "numba", args.games)}
    with net.lower() as sim:
        for _ in range(args.lessons):
            game(sim, rng, learn=True)
    weights = net.weights("moves")
    net.set_weights("moves", weights * (weights > 0.16))  # SpiNNaker would round the tiniest away
    for backend in TARGETS[: args.targets]:
        try:
            shares[backend] = share_caught(net, backend, args.games)
        except nmem.errors.MissingExtraError as error:
            print(f"{backend} is left out: {error}")
    for name, share in shares.items():
        print(f"{name}: {share:.0%} of {args.games} balls caught")
    panel = panels(size=(7, 3))
    panel.barh(list(shares), list(shares.values()))
    panel.set(xlabel="share of balls caught", xlim=(0, 1), ylim=panel.get_ylim()[::-1])
    save_picture(args.out, "catch")


if __name__ == "__main__":
    main()
