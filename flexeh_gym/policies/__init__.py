"""Defining, finding and running policies.

`core` defines and drives policies, and depends on neither `external` (other libraries' agents) nor
`plant` (real plants). `registry` finds a policy by name, and `attachment` puts one into a user's
own loop.
"""
