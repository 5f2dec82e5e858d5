"""Harms a job as one of its files is about to appear. Python loads this module by its name.

KILL_PLAN names a folder with a file for each rule, which says how many files its job may write
before the whole run is killed. The job that is killed removes it.

BREAK_PLAN is JSON. For the end of a folder of logs, it says `bug`, `crash` or `stall`.
"""

import json
import os
import signal
import sys
import time
from pathlib import Path

written = 0


def job_in(function):
    frame = sys._getframe()
    while frame and frame.f_code.co_name != function:
        frame = frame.f_back
    return frame and frame.f_locals.get("job")


def kill_run(source, target):
    global written
    job = job_in("perform")
    if job and (plan := Path(os.environ["KILL_PLAN"], job.log.parent.name)).exists():
        allowed, is_last = int(plan.read_text() or 0), Path(target) == job.log
        if is_last or written >= allowed:
            plan.unlink()
            if is_last and allowed % 2:  # between its log and Snakemake's record
                Path(source).replace(target)
            os.killpg(0, signal.SIGKILL)
        written += 1


def break_job():
    if job := job_in("_work"):
        plan = json.loads(os.environ["BREAK_PLAN"])
        harm = next((plan[folder] for folder in plan if job.log.parent.match(folder)), None)
        if harm == "bug":
            raise ZeroDivisionError("planted")
        if harm == "crash":
            os.kill(os.getpid(), signal.SIGSEGV)
        if harm == "stall":
            Path("stalled").touch()
            time.sleep(600)


def before(event, arguments):
    if event == "os.rename" and "KILL_PLAN" in os.environ:
        kill_run(*arguments[:2])
    if event == "os.rename" and "BREAK_PLAN" in os.environ:
        break_job()


sys.addaudithook(before)
