def write_report(cube, only_if_missing=False):
    return ""
