"""What the methods share: scaling, kernels, meshes, assembly and IPOPT."""
