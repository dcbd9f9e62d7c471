"""The machines that come with hilctl: control models and plants."""
