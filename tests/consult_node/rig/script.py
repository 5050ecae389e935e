"""A job that is given as source text, for the tests of the child process."""


def run(code, progress):
    exec(code, {"progress": progress})
    return "done"
