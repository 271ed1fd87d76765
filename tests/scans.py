"""Small DICOM files, with a patient whose name must go no further."""

import numpy as np
from pydicom import Dataset
from pydicom.uid import CTImageStorage, generate_uid

PATIENT = "Secret^Patient"
TILT = [0.8, 0.6, 0, 0, 0, -1]


def stored_slice(height):
    """Two halves, and a value that tells the slice."""
    return np.tile(np.where(np.arange(16) < 8, 24, 2024), (12, 1)).astype("i2") + int(height)


def dataset_of(pixels, **attributes):
    dataset = Dataset()
    dataset.SOPClassUID, dataset.Modality = CTImageStorage, "CT"
    dataset.PatientName, dataset.SeriesDescription = PATIENT, PATIENT
    dataset.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    dataset.update(attributes)
    return dataset


def save_series(folder, heights, name="", **attributes):
    """The slices lie `heights` times 2.5 mm along the normal, in the files' order."""
    folder.mkdir(parents=True, exist_ok=True)
    for number, height in enumerate(heights):
        corner = np.array([5, -7, 30]) + 2.5 * height * np.cross(TILT[:3], TILT[3:])
        geometry = {
            "SeriesInstanceUID": generate_uid(entropy_srcs=[str(folder), name]),
            "InstanceNumber": number,
            "ImagePositionPatient": corner.round(6).tolist(),
            "ImageOrientationPatient": TILT,
            "PixelSpacing": [0.5, 0.75],
            "RescaleSlope": 1,
            "RescaleIntercept": -1024,
        }
        dataset = dataset_of(stored_slice(height), **geometry | attributes)
        dataset.save_as(folder / f"{name}{number}.dcm", enforce_file_format=True)
    return folder
