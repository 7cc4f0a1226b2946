"""A network's loop: the freshest window whenever it is free, as a tensor that is never copied."""

import sys

import numpy as np
import numpy.typing as npt

import asap_client

BINS, CELL = 5, 8


def network(tensor: npt.NDArray[np.uint8]) -> tuple[int, int]:
    """Stands for yours, which takes torch.from_numpy(tensor). It finds the busiest 8×8 cell."""
    image = tensor.sum(axis=(0, 1), dtype=np.int32)
    rows, columns = (np.arange(0, side, CELL) for side in image.shape)
    cells = np.add.reduceat(np.add.reduceat(image, rows, axis=0), columns, axis=1)
    row, column = divmod(int(cells.argmax()), len(columns))
    return column * CELL, row * CELL


def follow(stream: asap_client.Stream) -> None:
    """Takes the stream of `asapd.replay` just as well."""
    tensor = None
    for package in stream:
        if len(package.events):  # in a still scene the windows come empty
            tensor = asap_client.histogram(package.events, stream.resolution, BINS, out=tensor)
            x, y = network(tensor)
            print(f"busiest at ({x}, {y}), as of {stream.host_time(package.end):.4f}", flush=True)


if __name__ == "__main__":
    try:
        with asap_client.connect(asap_client.Latest(0.033)) as stream:
            follow(stream)
    except ConnectionError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
