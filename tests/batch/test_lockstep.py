import pytest

from jaxfish.batch.lockstep import ask, run, together


def test_like_questions_are_answered_together_and_each_gets_its_own_answer():
    batches = []

    def halves(numbers):
        batches.append(len(numbers))
        return [number // 2 for number in numbers]

    async def bits(number):
        count = 0
        while number:
            number, count = await ask(halves, number), count + 1
        return count

    async def main():
        nested = together(map(bits, (1000, 0)))
        return [*await together(map(bits, range(20))), *await nested, *await together([])]

    assert run(main()) == [number.bit_length() for number in (*range(20), 1000, 0)]
    assert batches == [19, 18, 16, 12, 4] + [1] * 10


def test_an_error_in_one_part_reaches_the_caller():
    async def part():
        raise ZeroDivisionError

    async def main():
        await together([part()])

    with pytest.raises(ZeroDivisionError):
        run(main())
