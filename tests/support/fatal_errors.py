"""Gives a real producer a fatal error, through librdkafka's own function for testing that."""

import ctypes

from confluent_kafka import KafkaError, cimpl


def kill(producer):
    handle = ctypes.c_void_p.from_address(id(producer) + object.__basicsize__)  # its first field
    fail = ctypes.CDLL(cimpl.__file__).rd_kafka_test_fatal_error
    fail(handle, KafkaError.OUT_OF_ORDER_SEQUENCE_NUMBER, b"as planned")
