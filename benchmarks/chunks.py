"""Long studies that can be stopped and carried on."""

import json
import time


def resume(path, keys, compute, seconds):
    """Return a row for each key done so far, computing and appending new ones for `seconds`.

    The file has one JSON object a line: what ``compute(key)`` returned, and the ``key``.
    """
    text = path.read_text() if path.exists() else ""
    whole_lines = text[: text.rfind("\n") + 1]
    done = {row["key"]: row for row in map(json.loads, whole_lines.splitlines())}
    deadline = time.monotonic() + seconds
    with path.open("a") as file:
        file.truncate(len(whole_lines))
        for key in keys:
            if key not in done and time.monotonic() < deadline:
                done[key] = {"key": key, **compute(key)}
                print(json.dumps(done[key]), file=file, flush=True)
    return [done[key] for key in keys if key in done]
