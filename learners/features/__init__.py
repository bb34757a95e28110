"""From the values users send to the scaled rows a learner sees."""
