"""Where each run is played: on threads, on the caller's own thread, in other processes, or by an executor."""

import math
from concurrent.futures import Executor

from bai_gym.bench.job import Job, run_parcel
from bai_gym.bench.ledger import Ledger, Piece
from bai_gym.bench.precompile import prepare_all
from bai_gym.bench.processes import Crew
from bai_gym.bench.workers import drain, threads

_IN_LOCKSTEP, _IN_LOCKSTEP_ELSEWHERE = 5000, 250  # runs at once; each lot waits for its longest episode
_PIECES_A_PROCESS = 64  # so that none is idle for long at the end


def play_through(executor: Executor, jobs: list[Job], ledger: Ledger) -> None:
    """Hand all that is missing to a user's executor."""
    pieces = [
        piece
        for number, job in enumerate(jobs)
        for piece in ledger.pieces(number, max(ledger.size, _IN_LOCKSTEP_ELSEWHERE * job.in_lockstep))
    ]
    drain(pieces, lambda piece: executor.submit(run_parcel, jobs[piece.job].parcel(), piece.seeds), ledger.finish)


def play_here(jobs: list[Job], ledger: Ledger, workers: int, processes: bool) -> None:
    """Play all that is missing on this machine. Users' objects stay on their thread, unless ``processes`` is set."""
    small = min(ledger.size, math.ceil(len(ledger.seeds) / (_PIECES_A_PROCESS * workers)))
    compiled: list[Piece] = []
    shared: list[Piece] = []
    own: list[Piece] = []
    for number, job in enumerate(jobs):
        if job.compiled:
            compiled += ledger.pieces(number, ledger.size)
        elif job.in_lockstep:
            own += ledger.pieces(number, _IN_LOCKSTEP)
        elif processes and workers > 1:
            shared += ledger.pieces(number, small)
        else:
            own += ledger.pieces(number, ledger.size)
    prepare_all([jobs[number] for number in dict.fromkeys(piece.job for piece in compiled + shared + own)], workers)
    with threads(workers) as (pool, halt):
        drain(compiled, lambda piece: pool.submit(jobs[piece.job].run, piece.seeds, halt), ledger.finish, 4 * workers)
        for piece in own:
            ledger.finish(piece, jobs[piece.job].run(piece.seeds, halt))
    if shared:
        Crew(jobs, shared).play(workers, ledger.finish)
