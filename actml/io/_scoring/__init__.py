"""``actml predict``: score a file of any size, batch by batch."""
