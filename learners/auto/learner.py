from learners.rda.streaming import StreamingRda


class Auto(StreamingRda):
    pass
