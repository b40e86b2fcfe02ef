"""Name digits seen by an event camera.

Get N-MNIST (Orchard, Jayawant, Cohen and Thakor, 2015) from garrickorchard.com/datasets/n-mnist,
and put a few hundred recordings in FOLDER/train/<digit>/ and FOLDER/test/<digit>/.
"""

from common import arguments, files_in, learn_and_name, save_picture

import nmem

args = arguments(__doc__, takes_folder=True)
parts = [files_in(args.folder / part, ".bin") for part in ("train", "test")]
train, test = ((files, [file.parent.name for file in files]) for files in parts)

retina = nmem.encoders.EventEncoder(nmem.CyclicCode(), args.seed)
panel = learn_and_name(retina, train, test)

first_slice = retina.features(test[0][0]).reshape(-1, retina.side, retina.side)[:2]
panel.imshow(first_slice.sum(axis=0), cmap="gray_r")
panel.set(title="events in the first time slice", xticks=[], yticks=[])
save_picture(args.out, "event_digits")
