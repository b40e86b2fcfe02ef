"""Name spoken digits.

Get the Free Spoken Digit Dataset from github.com/Jakobovski/free-spoken-digit-dataset, and share
its recordings, named digit_speaker_take.wav, between FOLDER/train and FOLDER/test.
"""

from common import arguments, files_in, learn_and_name, save_picture

import nmem

args = arguments(__doc__, takes_folder=True)
parts = [files_in(args.folder / part, ".wav") for part in ("train", "test")]
train, test = ((files, [file.name[0] for file in files]) for files in parts)

ear = nmem.encoders.AudioEncoder(nmem.CyclicCode(), args.seed)
panel = learn_and_name(ear, train, test)

cepstra = ear.features(test[0][0]).reshape(ear.frames, -1)
panel.imshow(cepstra.T, origin="lower", aspect="auto")
panel.set(title=test[0][0].name, xlabel="frame", ylabel="cepstrum")
save_picture(args.out, "spoken_digits")
