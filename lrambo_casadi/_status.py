"""Why a solve ended, in Ipopt's words."""

from enum import Enum


class Status(Enum):
    SOLVED = "Solve_Succeeded"
    ACCEPTABLE = "Solved_To_Acceptable_Level"
    INFEASIBLE = "Infeasible_Problem_Detected"
    DIVERGING = "Diverging_Iterates"
    STALLED = "Search_Direction_Becomes_Too_Small"
    INVALID_NUMBER = "Invalid_Number_Detected"
    ITERATION_LIMIT = "Maximum_Iterations_Exceeded"
    WALL_TIME_LIMIT = "Maximum_WallTime_Exceeded"
    CPU_TIME_LIMIT = "Maximum_CpuTime_Exceeded"
    OUT_OF_MEMORY = "Insufficient_Memory"
    USER_STOP = "User_Requested_Stop"
    INTERNAL_ERROR = "Internal_Error"

    @property
    def success(self) -> bool:
        return self in (Status.SOLVED, Status.ACCEPTABLE)

    @property
    def limited(self) -> bool:
        return self in (Status.ITERATION_LIMIT, Status.WALL_TIME_LIMIT, Status.CPU_TIME_LIMIT)
