"""The detector on the record by day: what was expected, and the incidents in which it did not come.

It keeps no state. Each step is judged by the steps before it alone, so the same record gives the
same incidents in `analyze`, in a service, in a group and after a restart.
"""
