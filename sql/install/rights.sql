-- Most functions run as their owner, so nobody may call one without a grant.
revoke all on all routines in schema pgbell from public;
