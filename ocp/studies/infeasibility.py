def diagnose(job):
    return None
