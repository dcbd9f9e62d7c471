"""From backlit video of a nozzle to the meniscus's position and the fluid's volumes.

1. Light. A polynomial along each row fills in the background behind the fluid, and each frame is
   corrected for flicker. Dust, a scale bar beside the axis and a glint in a drop are ignored.
2. Disks. Near an edge, a pixel's grey gives the share c of it that is covered. A row's disk has the
   area π ∫|x| c dx, less what the measured blur adds.
3. Outlet. It is the corner at which the fluid at rest leaves the nozzle's straight sides. The fit
   is repeated with the outlet moved far enough to change the volume by 3%, and there is a warning
   if that fits nearly as well.
4. Substrate. It is the edge of a dark surface, a droplet's flat base, or the plane about which a
   droplet and its reflection are symmetric.
5. Volumes. The droplet is what lies below the jet's break, which is halfway between the two bodies
   in the first frame that has two.
"""
