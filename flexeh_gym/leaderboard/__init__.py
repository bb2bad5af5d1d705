"""Result files, their verification by replay, and ranks. `flexeh_gym.reports` renders them."""

from flexeh_gym.evaluation.suites.scores import SuiteRow, SuiteTable
from flexeh_gym.leaderboard.board import Board, Standings
from flexeh_gym.leaderboard.ranks import Difference, Row, Table
from flexeh_gym.leaderboard.running import Entrant, Outcome, run
from flexeh_gym.leaderboard.verification import VerificationError, load_result, save_result

__all__ = [
    "Board",
    "Difference",
    "Entrant",
    "Outcome",
    "Row",
    "Standings",
    "SuiteRow",
    "SuiteTable",
    "Table",
    "VerificationError",
    "load_result",
    "run",
    "save_result",
]
