"""Other people's policies, given the inputs that they were trained on. Start reading at `handover`."""
