"""The planner's own process. It reads a station and then requests, and writes an answer to each.

Its only peer is the service that started it, and it ends when that closes the pipe.
"""

import os
import pickle
import struct
import sys
import traceback
from typing import Any, BinaryIO

from controller.logic.plan.answer import Answer, Failure
from controller.logic.plan.request import Request
from controller.planning.planner import Planner

HEAD = struct.Struct("!I")  # the length of the message that follows
_NICENESS = 10


def framed(message: object) -> bytes:
    data = pickle.dumps(message)
    return HEAD.pack(len(data)) + data


def _read(pipe: BinaryIO) -> Any:
    if len(head := pipe.read(HEAD.size)) < HEAD.size:
        raise EOFError
    (size,) = HEAD.unpack(head)
    if len(data := pipe.read(size)) < size:
        raise EOFError
    return pickle.loads(data)


def _answer(planner: Planner, request: Request) -> Answer:
    try:
        return planner.plan(request)
    except Exception as error:
        traceback.print_exc()
        return Failure(f"{error!r}, which is a fault in Pumphouse")


def main() -> None:
    os.nice(_NICENESS)
    requests, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    try:
        station = _read(requests)
        planner = Planner(station, station.plan)
        while True:
            answers.write(framed(_answer(planner, _read(requests))))
            answers.flush()
    except (EOFError, BrokenPipeError):
        os._exit(0)


if __name__ == "__main__":
    main()
