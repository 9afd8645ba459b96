"""`serve` against a plain kafka-python consumer, which is slow, and against fetching alone."""

from benchmarks import intake
from benchmarks.kafka_peers import FETCHING_ALONE

if __name__ == "__main__":
    intake.main(["kafka-python", *FETCHING_ALONE])
