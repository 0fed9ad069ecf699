"""vnalab"""
