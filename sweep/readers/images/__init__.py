"""Segmented images: one file in any of several formats, or a folder of slices.

A reader first describes what a file holds from its header (`stored`). Only when one image has been
chosen, and is within the limit of size, are its values read and reduced to one for each voxel
(`channels`).
"""
