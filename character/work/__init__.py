"""Pure judgement about tasks and endeavours: what is a valid plan, and how healthy it is."""
