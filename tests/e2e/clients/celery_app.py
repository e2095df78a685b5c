"""A Celery application. Run as a program, it sends a chord and prints the outcome."""

import json
import os

from celery import Celery, chord

URL = os.environ["REDIS_URL"]
app = Celery("celery_app", broker=URL, backend=URL)


@app.task
def square(number):
    return number * number


@app.task
def total(numbers):
    return {"parts": numbers, "sum": sum(numbers)}


if __name__ == "__main__":
    result = chord(square.s(number) for number in range(10))(total.s()).get(timeout=60)
    print(json.dumps(result))
