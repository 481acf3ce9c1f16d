"""The grant that every action becomes, and the steps that actions and schedulers build it with."""
