"""Hear and see digits by day, replay them by night, and then name new ones from either sense.

Arguments: the folder of spoken_digits.py, that of event_digits.py, and perhaps DIGITS and DAYS.
"""

import sys
from pathlib import Path

import numpy as np

import nmem

sounds, sights = map(Path, sys.argv[1:3])
digits, days = map(int, sys.argv[3:] or (10, 40))
sense, digit, bit = nmem.CyclicCode(400, 4000), nmem.CyclicCode(1, 10), nmem.CyclicCode(1, 1)
scene, moment = nmem.CyclicCode(800, 8000), nmem.CyclicCode(60, 6400)

net = nmem.Network().add(
    ear=nmem.encoders.AudioEncoder(sense, grouped=True),
    eye=nmem.encoders.EventEncoder(sense, grouped=True),
    both=nmem.Join("ear", "eye"),
    moment=nmem.LabelEncoder(moment),
    scenes=nmem.AssociativeMemory(moment, scene),
    names=nmem.AssociativeMemory(moment, digit),
    lasting=nmem.LongTermMemory(scene, digit, ridge=0.5),
)
net.add(dream=nmem.Gate(), dreamt_name=nmem.Gate(), night=nmem.Input(bit), dawn=nmem.Input(bit))
net.connect("ear", "both.ear").connect("eye", "both.eye").connect("both", "scenes.teacher")
net.connect("moment", ["scenes", "names"]).connect("dawn", ["scenes.clear", "names.clear"])
net.connect("scenes", "dream").connect("names", "dreamt_name")
net.connect("night", ["dream.open", "dreamt_name.open"])
net.connect(["both", "dream"], "lasting").connect("dreamt_name", "lasting.teacher")
net.draw().figure.savefig("two_senses.png", bbox_inches="tight")
sim = net.probe("lasting").lower()


def recordings(part: str, number: int) -> tuple[list[Path], list[Path]]:
    heard = sorted(sounds.glob(f"{part}/**/{number}_*.wav"))
    return heard, sorted(sights.glob(f"{part}/{number}/*.bin"))


lessons = [recordings("train", number) for number in range(digits)]
for day in range(days):
    for now, (heard, seen) in enumerate(lessons):
        senses = {"ear": heard[day % len(heard)], "eye": seen[day % len(seen)]}
        sim.run(senses | {"moment": now, "names.teacher": digit.pattern([now], [0.0])}, 20)
    for then in range(digits):
        sim.run({"moment": then}, 2, learn="lasting")
        sim.step({"moment": then, "night": True}, learn="lasting")
    sim.run({"dawn": True}, 3)

for index, organ in enumerate(["ear", "eye"]):
    right = []
    for number in range(digits):
        for recording in recordings("test", number)[index]:
            answer = sim.run({organ: recording}, 2, learn=False).value("lasting")
            right.append(answer is not None and answer.channels[0] == number)
    print(f"by {organ}: {np.mean(right):.1%} of {len(right)} new recordings")
