import unicodedata

import numpy as np
import pytest
from PIL import Image

from saccade_server.errors import InputError
from saccade_server.targets.population import labels
from saccade_server.targets.population.labels import LabelledPictures, read_labels

CLEAN = "image,x,y\nphotos/café.png,1234.5,20\nb.png,7,8.25\n"


@pytest.fixture
def table(tmp_path):
    (tmp_path / "photos").mkdir()
    for name in ("photos/café.png", "b.png"):
        Image.new("RGB", (1300, 30)).save(tmp_path / name)

    def write(text, encoding="utf-8"):
        (tmp_path / "labels.csv").write_bytes(text.encode(encoding))
        return tmp_path / "labels.csv"

    return write


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(
            (text, "utf-8")
            for text in (
                CLEAN.replace("\n", "\r\n"),
                CLEAN.replace("\n", "\r"),
                CLEAN.replace(",", "\t"),
                CLEAN.replace(",", " , "),
                CLEAN.replace("image,x,y", "Image,X,Y"),
                CLEAN.replace("/", "\\"),
                CLEAN.replace("photos/café.png", "C:\\Users\\me\\Photos\\CAFÉ.PNG"),
                CLEAN.replace("1234.5", '"1,234.5"'),
                CLEAN.replace("8.25", "\uff18\uff0e\uff12\uff15"),
                CLEAN.replace("y\n", "y\n,px,px\n"),
                f"```csv\n{CLEAN}```\n",
                unicodedata.normalize("NFD", CLEAN),
                "Eyes, left; 2026\n\n" + CLEAN.replace("\nb", "\n\n,,\n# second day\nimage,x,y\nb") + "\n\n",
                "sep=;\nimage;x;y\nphotos/café.png;1234,5;20\nb.png;7;8,25\n",
                "image;x;y\nphotos/café.png;1.234,5;20\nb.png;7;8,250\n",
                "image;x;y\nphotos/café.png;1\xa0234,5;20\nb.png;7;8,25\n",
                'image,x,y\n"photos/café.png","1234,5",20\nb.png,7,"8,25"\n',
                "y,note,image,x,\n20,one,photos/café.png,1.2345E+03,\n8.250,,b.png,7\n",
            )
        ),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(table, tmp_path, text, encoding):
    first, second = read_labels(table(text, encoding))
    assert first.image.samefile(tmp_path / "photos/café.png") and second.image == tmp_path / "b.png"
    assert (first.x, first.y, second.x, second.y) == (1234.5, 20, 7, 8.25)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header"),
        ("b.png,1,2", "no header"),
        ("image,x,y\n", "no rows"),
        ("image,x,y,X\nb.png,5,6,7", "two columns"),
        ("title\n\nimage,x,y\nb.png,5,6\ngone.png,5,6", "row 5: there is no picture gone.png"),
        (f"image,x,y\n{'n' * 5000},5,6", "row 2: there is no picture"),
        ("image,x,y\n,5,6", "row 2: the image is empty"),
        ("image,x,y\nlabels.csv,5,6", "row 2: .*not a picture"),
        ("image,x,y\nb.png,5,6\nb.png,5,31", "row 3: the point 5, 31 is outside b.png, which is 1300x30"),
        ("image,x,y\nb.png,-3,6", "row 2: the point -3, 6 is outside"),
        ("image,x,y\nb.png,1e999,6", "row 2: the point inf, 6 is outside"),
        ("image,x,y\nb.png,nan,6", "row 2: x is 'nan'"),
        ("image,x,y\nb.png,5", "row 2: y is empty"),
        ("image,x,y\nb.png,5,5,6,5", "row 2 has more cells"),
        ("image;x;y\nb.png;1.234;6", "row 2: x is '1.234', which reads two ways; write 1234 or 1.2340"),
        ("image,x,y\nb.png,0.4,0.6", "give pixels, not shares"),
        ("image,x,y\n" + "b.png,5,6\n" * 5001, "more than 5,000 rows"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_named_with_its_row(table, text, words):
    with pytest.raises(InputError, match=words):
        LabelledPictures(read_labels(table(text)))


def test_points_are_in_the_upright_photo(table, tmp_path):
    upright = np.zeros((60, 20), np.uint8)
    upright[45:55, :10] = 255
    exif = Image.Exif()
    exif[0x0112] = 6  # stored on its side
    Image.fromarray(np.rot90(upright)).save(tmp_path / "phone.jpg", exif=exif)
    ((image, x, y),) = LabelledPictures(read_labels(table("image,x,y\nphone.jpg,5,50")))
    assert image.shape == (60, 20) and image[int(y), int(x)] > 200


def test_pictures_beyond_the_memory_limit_are_read_again(table, monkeypatch):
    monkeypatch.setattr(labels, "_MAX_CACHED_BYTES", 1300 * 30)
    pictures = LabelledPictures(read_labels(table(CLEAN)))
    assert pictures[0].image is pictures[0].image and pictures[1].image is not pictures[1].image
    assert [picture.x for picture in pictures] == [1234.5, 7]
