"""Codes of any size, as one stim circuit for each kind of layer.

``flows`` finds what each operation does to the code, and ``writer`` joins operations under noise, with their detectors.
``code`` puts them into layers, ``validation`` checks them, and ``model`` hands a layer to the core's sampler.
"""
