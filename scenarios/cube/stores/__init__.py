"""Where a cube lies: in a folder, or under a prefix on S3.

Both              location (the interface), locate (from a path or a URL), waiting (retries), zarr_store
A folder          folder, folder_lock, folder_lease, direct_io
S3                s3, s3_client, s3_lease
One writer        lease
Overwriting       scratch (the places that it uses), swap, contents, opened (what a reader sees meanwhile)
"""
