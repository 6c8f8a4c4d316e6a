"""Files of members: a row a life, or a spell of one."""
