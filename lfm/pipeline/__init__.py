"""The seven stages of a run, and what each stores."""
