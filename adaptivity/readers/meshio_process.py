"""A program that reads one file with meshio: FILE RESULT BYTES.

A damaged file can make meshio loop or exit, and a small one can unpack to any size. In a process
of its own, which may take only BYTES more memory, neither harms the caller.
"""

import pickle
import resource
import sys
from contextlib import suppress
from pathlib import Path

OUT_OF_MEMORY = 3


def main(source: str, result: str, memory: str) -> int:
    import meshio

    with suppress(OSError, ValueError):  # only Linux has this file, and honours the limit
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + int(memory),) * 2)
    try:
        content = pickle.dumps(meshio.read(source))
    except MemoryError:
        return OUT_OF_MEMORY
    Path(result).write_bytes(content)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
